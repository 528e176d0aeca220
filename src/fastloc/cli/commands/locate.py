from fastloc.cli.locating import locating_command

locate = locating_command("locate", "Locate each event by itself.")
