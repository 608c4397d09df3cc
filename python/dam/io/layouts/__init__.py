# SPDX-License-Identifier: GPL-3.0-or-later
"""What a file's arrays mean. Each tool's layout is one small reader, and one line of `table.LAYOUTS`."""
