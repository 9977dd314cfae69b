"""The live window. `engine` works the device and analyses; `views` draws. Nothing is public."""
