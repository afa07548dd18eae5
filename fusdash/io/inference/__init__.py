"""What the contents of files mean. `interpretation` takes the steps in turn; each has a module."""
