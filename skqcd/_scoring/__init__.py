"""How alarms are judged against the truth."""
