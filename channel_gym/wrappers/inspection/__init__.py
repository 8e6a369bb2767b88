"""Taking apart, copying and checking the wrappers of any library."""
