# docker compose --profile demo up                    a synthetic headset, decoded and shown
# MODEL=p01.npz docker compose --profile headset up   a real one, with calibrations/p01.npz
# It needs Docker Compose 2.23.1 or later, for the `content` of a config.

x-image: &image
  build: .
  platform: linux/amd64 # pylsl has no liblsl for ARM Linux, so Apple silicon emulates this
  init: true
  cap_drop: [ALL]

x-demo: &demo
  <<: *image
  profiles: [demo]
  network_mode: none
  volumes: [demo:/home/bci/calibrations]
  configs: [lsl_loopback]
  environment:
    LSLAPICFG: /lsl_loopback

x-no-heartbeat: &no-heartbeat
  healthcheck:
    disable: true

services:
  demo-recording:
    <<: [*demo, *no-heartbeat]
    command: [simulate, --out, calibrations/synthetic.xdf, --overwrite]

  demo-calibration:
    <<: [*demo, *no-heartbeat]
    command: [calibrate, calibrations/synthetic.xdf, --out, calibrations/synthetic.npz,
              --overwrite, --no-report]
    depends_on:
      demo-recording: {condition: service_completed_successfully}

  demo-headset:
    <<: [*demo, *no-heartbeat]
    command: [simulate, --name, Synthetic]
    depends_on:
      demo-calibration: {condition: service_completed_successfully}

  # These two share the headset's loopback interface, the only network that the demo has.
  demo-decoder:
    <<: *demo
    network_mode: service:demo-headset
    command: [run, calibrations/synthetic.npz, --stream, Synthetic]
    depends_on:
      demo-headset: {condition: service_started}

  demo-subscriber:
    <<: [*demo, *no-heartbeat]
    network_mode: service:demo-headset
    command: [subscribe, --topic, command, --topic, status]
    depends_on:
      demo-decoder: {condition: service_started}

  decoder:
    <<: *image
    profiles: [headset]
    network_mode: host # LSL finds streams by multicast, which a bridge does not pass
    restart: unless-stopped
    volumes: ["./calibrations:/home/bci/calibrations:ro"]
    command: [run, "calibrations/${MODEL:-model.npz}"]

volumes:
  demo:

configs:
  lsl_loopback:
    content: |
      [multicast]
      ResolveScope = machine
      ListenAddress = 127.0.0.1
      MachineAddresses = {127.0.0.1}
      Interfaces = {127.0.0.1}
      [ports]
      IPv6 = disable
      [lab]
      KnownPeers = {127.0.0.1}
