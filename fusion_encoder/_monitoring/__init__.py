"""Does a mapping still fit today's data?"""
