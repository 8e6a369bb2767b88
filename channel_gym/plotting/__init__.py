"""Matplotlib figures. They need no screen: call `savefig` on the result."""
