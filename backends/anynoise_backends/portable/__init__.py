"""The primitives in their portable Array API form: the reference that every tuned form is tested against."""
