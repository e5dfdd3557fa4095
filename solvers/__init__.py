"""The built-in plug-ins. Each registry imports one when it is first looked up."""
