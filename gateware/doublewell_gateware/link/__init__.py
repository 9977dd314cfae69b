"""The protocol: commands in; replies, samples and marks out."""
