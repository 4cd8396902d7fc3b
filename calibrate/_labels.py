"""Names for numbers, as a desk says them."""


def years(t: float) -> str:
    months = round(12 * t)
    if abs(12 * t - months) > 0.15 or (months == 0 and t != 0):
        return f"{round(365 * t)}D" if t < 0.25 else f"{t:.2f}Y"
    whole, rest = divmod(months, 12)
    return f"{whole}Y" if rest == 0 else f"{months}M" if whole < 2 else f"{whole}Y{rest}M"
