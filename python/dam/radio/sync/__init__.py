# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding bursts in a stream, and their time, carrier offset and skew."""
