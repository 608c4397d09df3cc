# SPDX-License-Identifier: GPL-3.0-or-later
"""DAM from loudspeakers to a microphone, as plain classes that run on arrays."""
