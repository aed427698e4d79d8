// Prints what SigViewer's library makes of a file: the first stream's samples, then each event.
#include <cstdio>
#include <xdf.h>

int main(int, char **words) {
  Xdf file;
  file.load_xdf(words[1]);
  const auto &eeg = file.streams[0];
  for (size_t at = 0; at < eeg.time_stamps.size(); at++)
    printf("sample\t%.6f\t%.9g\n", eeg.time_stamps[at], eeg.time_series[0][at]);
  for (const auto &event : file.eventMap)
    printf("event\t%.6f\t%s\n", event.first.second, event.first.first.c_str());
}
