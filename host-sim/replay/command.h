/* hartwood-sim replay. */
#ifndef HOST_SIM_REPLAY_COMMAND_H
#define HOST_SIM_REPLAY_COMMAND_H

/* Takes the words after "replay", and returns the exit status. */
int command_replay(int argc, char *const *argv);

#endif
