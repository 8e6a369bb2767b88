from channel_gym.cli import main

main()
