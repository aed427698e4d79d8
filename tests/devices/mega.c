// An Arduino Mega in simavr, from reset, with its first UART on a file descriptor.
//
//     mega BOOTLOADER.hex SKETCH.hex DESCRIPTOR
//
// Each number on standard input runs it for that many milliseconds. It prints "motor", "led" or
// "byte" with the time in seconds and the value, for each change of a pin and each byte that
// the board is given, and then "done".

#include <fcntl.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { HERTZ = 16000000, BOOTLOADER_START = 0x3E000, BYTES_A_MILLISECOND = 11 };

static avr_t *board;
static int wire;

static void report(const char *name, unsigned value) {
  printf("%s %.6f %u\n", name, (double)board->cycle / HERTZ, value);
}

static void on_pin(avr_irq_t *pin, uint32_t level, void *name) {
  if ((level & 1) != (pin->value & 1)) report(name, level & 1);
}

static void on_output(avr_irq_t *uart, uint32_t value, void *unused) {
  unsigned char byte = value;
  if (write(wire, &byte, 1) != 1) report("lost", byte);
}

static void watch(char port, int bit, char *name) {
  avr_irq_register_notify(avr_io_getirq(board, AVR_IOCTL_IOPORT_GETIRQ(port), bit), on_pin, name);
}

static void flash(const char *path) {
  ihex_chunk_p chunks;
  int count = read_ihex_chunks(path, &chunks);
  if (count < 1) exit(1);
  for (int at = 0; at < count; at++)
    memcpy(board->flash + chunks[at].baseaddr, chunks[at].data, chunks[at].size);
}

int main(int count, char **words) {
  board = avr_make_mcu_by_name("atmega2560");
  avr_init(board);
  board->frequency = HERTZ;
  flash(words[1]);
  flash(words[2]);
  board->codeend = board->flashend;
  board->pc = board->reset_pc = BOOTLOADER_START;
  wire = atoi(words[3]);
  fcntl(wire, F_SETFL, O_NONBLOCK);

  uint32_t no_flags = 0;  // or simavr sleeps whenever the UART is polled, and echoes it
  avr_ioctl(board, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_t *input = avr_io_getirq(board, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT);
  avr_irq_t *output = avr_io_getirq(board, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT);
  avr_irq_register_notify(output, on_output, NULL);
  watch('H', 4, "motor");  // the Mega's pin 7
  watch('B', 7, "led");    // its pin 13

  avr_cycle_count_t until = 0;
  for (int milliseconds; scanf("%d", &milliseconds) == 1; puts("done"), fflush(stdout))
    while (milliseconds--) {
      unsigned char bytes[BYTES_A_MILLISECOND];
      ssize_t length = read(wire, bytes, sizeof bytes);
      for (ssize_t at = 0; at < length; at++) {
        report("byte", bytes[at]);
        avr_raise_irq(input, bytes[at]);
      }
      for (until += HERTZ / 1000; board->cycle < until;)
        if (avr_run(board) != cpu_Running) return 1;
    }
  return 0;
}
