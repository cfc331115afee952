"""What the commands do beside running and replaying. Each tool is a folder."""
