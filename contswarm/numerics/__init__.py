"""Array-in, array-out kernels. Nothing here knows about models or branches."""
