"""Reading other tools' files, and writing files that they read."""
