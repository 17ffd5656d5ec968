"""The parts of the manual that come from the published runs. Each function prints one."""
