"""Series of one or several variables, made by recurrences."""
