"""Space-time optimal interpolation of heights from any orbit. docs/mapping.md has the method."""
