"""From messages to fixes and tracks. `localizer.Localizer` is the way in."""
