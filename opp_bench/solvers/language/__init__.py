"""What a regularizer is stated in: linear maps, norms and terms."""
