"""The kinds of trade. Each resolves itself into options, rights and coupons."""
