"""receive.py ADDRESS COUNT: pyzmq receives a number of messages, and does nothing with them."""
import sys

import zmq

source = zmq.Context().socket(zmq.PULL)
source.connect(sys.argv[1])
large = False
for _ in range(int(sys.argv[2])):
    # Whichever way is the cheaper for this stream.
    frames = source.recv_multipart(copy=not large)
    large = len(frames) < 10
