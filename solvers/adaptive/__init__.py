"""Methods that estimate their own error, and the control of their steps."""
