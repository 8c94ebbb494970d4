#!/bin/sh
# While this waits, no process is alive. It then runs again from the top, and the steps that are saved
# print what they printed before. So keep every effect, and all that can change, within a step.
set -eu

time=$(forrst op step clock -- date +%H:%M)
forrst op step greet -- echo "Hello $1, it is $time. How are you?"
forrst op progress 50% "Waiting for an answer"

# This is a line such as {"type":"answer","body":"fine","sender":null}, or null after the timeout.
answer=$(forrst op wait answer answer --timeout 1h)
forrst op result "{\"asked_at\": \"$time\", \"answer\": $answer}"
