"""The interactive window: controls, overlay and presentation."""
