"""The interactive window: controls, panel and presentation."""
