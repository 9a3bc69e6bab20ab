"""Private: the homes of the names that `rtspindle` offers. Import those from `rtspindle` itself."""
