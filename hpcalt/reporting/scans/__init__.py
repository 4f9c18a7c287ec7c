"""Each scan goes once through a large file, and adds up what the sections show."""
