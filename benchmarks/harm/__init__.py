"""Whether `restore`, with no options, ever harms a picture without a warning.

It needs the sets weizmann, msra-100 and set5, and a git clone for the earlier releases.
"""
