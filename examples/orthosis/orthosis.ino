// Drives one pin while `bci-online --serial` says "move grasp". This is not a medical device:
// whatever the pin drives needs its own limits and emergency stop.

#include <string.h>

#define MOTOR_PIN 13          // the built-in LED on most boards
#define MOVE "move grasp"     // the line that moves it; any other stops it, except a command
#define SILENCE_MS 500UL      // the watchdog: the computer speaks ten times a second
#define LONGEST_LINE 64

static char line[LONGEST_LINE + 1];
static unsigned int length = 0;
static bool moving = false;
static unsigned long heardAt = 0;

static void takeLine(void) {
  line[length] = '\0';
  length = 0;
  if (strncmp(line, "command ", 8) == 0) return;
  moving = strcmp(line, MOVE) == 0;
  heardAt = millis();
}

void setup(void) {
  pinMode(MOTOR_PIN, OUTPUT);
  digitalWrite(MOTOR_PIN, LOW);
  Serial.begin(115200);
}

void loop(void) {
  // One character at a time, so that a flood of noise cannot starve the watchdog.
  if (Serial.available() > 0) {
    char letter = (char)Serial.read();
    if (letter == '\n') takeLine();
    else if (length < LONGEST_LINE) line[length++] = letter;
  }
  if (millis() - heardAt > SILENCE_MS) moving = false;
  digitalWrite(MOTOR_PIN, moving ? HIGH : LOW);
}
