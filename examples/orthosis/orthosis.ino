// Drives one pin while `bci-online --serial` says "move grasp". This is not a medical device:
// whatever the pin drives needs its own limits and emergency stop. docs/serial.md has the wiring.

#include <string.h>

// Never pin 13, which bootloaders drive high. Every pin floats during a reset, so this one needs
// a pull-down resistor of 10 kilohms to ground.
#define MOTOR_PIN 7
#define MOVE "move grasp"     // the line that moves it; any other stops it, except a command
#define SILENCE_MS 500UL      // the watchdog: the computer speaks ten times a second
#define LONGEST_LINE 64
#define ANSWER "ok\n"

static char line[LONGEST_LINE + 1];
static unsigned int length = 0;
static bool moving = false;
static unsigned long heardAt = 0;

static void takeLine(void) {
  line[length] = '\0';
  length = 0;
  // Printing to a full buffer would wait, and stop the watchdog with it.
  if (Serial.availableForWrite() >= (int)strlen(ANSWER)) Serial.print(ANSWER);
  if (strncmp(line, "command ", 8) == 0) return;
  moving = strcmp(line, MOVE) == 0;
  heardAt = millis();
}

void setup(void) {
  digitalWrite(MOTOR_PIN, LOW);
  pinMode(MOTOR_PIN, OUTPUT);
  pinMode(LED_BUILTIN, OUTPUT);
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
  digitalWrite(LED_BUILTIN, moving ? HIGH : LOW);
}
