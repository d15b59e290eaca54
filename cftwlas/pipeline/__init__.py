"""From messages to fixes and tracks. `localizer.Localizer` ties the steps together."""
