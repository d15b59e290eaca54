"""One cycle alone: its pose, its status and its protection level."""
