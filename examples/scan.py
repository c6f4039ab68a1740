"""A scan through the broker, which repeats a bad step and plots the result: python3 scan.py URL PGROUP CHANNEL"""
import sys
import h5py, matplotlib.pyplot as plt, requests

url, pgroup, channel = sys.argv[1:]

def call(method, route, **body):
    reply = requests.request(method, f"{url}/{route}", json={"pgroup": pgroup, **body}).json()
    return reply if reply["status"] == "ok" else sys.exit(reply["message"])

run, positions, means = call("POST", "advance_run_number")["run_number"], [0, 1, 2, 3, 4], []
for position in positions:  # Move your motor here.
    info = {"name": ["position"], "scan_values": [position], "scan_readbacks": [position]}
    route, body = "acquire", {"channels_list": [channel], "n_pulses": 100, "scan_info": info}
    for attempt in range(3):
        number = call("POST", route, run_number=run, **body)["acquisition_number"]
        step = call("GET", "verdict", run_number=run, acquisition_number=number)
        print(position, step["message"])
        if step["complete"]:
            break
        route, body = "repeat_step", {"acquisition_number": number}
    else:
        sys.exit(f"The step at {position} stays incomplete.")
    with h5py.File(step["files"][0]["path"]) as file:
        means.append(file[channel]["data"][:].mean())
plt.plot(positions, means, "o-")
plt.savefig(f"run{run:04}.png")
