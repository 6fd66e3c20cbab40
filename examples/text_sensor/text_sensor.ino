// A home-made gaitbelt sensor: an LSM6DS3 or LSM6DS3TR-C on I2C, printing the `text` protocol.
// The tests compile it for an Arduino Uno. It has not been run on a board.
#include <Wire.h>

const uint8_t ADDRESS = 0x6A;  // 0x6B on boards that pull SA0 high
const float M_S2_PER_COUNT = 0.244e-3 * 9.80665;  // at 8 g
const float DEG_S_PER_COUNT = 17.5e-3;            // at 500 deg/s

// Whole numbers, because a float has too few digits for the time after a few minutes.
unsigned long seconds, fraction_us, previous_us;

void writeRegister(uint8_t index, uint8_t value) {
  Wire.beginTransmission(ADDRESS);
  Wire.write(index);
  Wire.write(value);
  Wire.endTransmission();
}

bool readRegisters(uint8_t first, void *into, uint8_t count) {
  Wire.beginTransmission(ADDRESS);
  Wire.write(first);
  if (Wire.endTransmission(false) != 0 || Wire.requestFrom(ADDRESS, count) != count) return false;
  return Wire.readBytes((char *)into, count) == count;
}

void setup() {
  Serial.begin(115200);
  Wire.begin();
  Wire.setClock(400000);
  delay(50);
  writeRegister(0x12, 0x44);  // keep each value's two bytes together; read registers in a row
  writeRegister(0x10, 0x4C);  // accelerometer: 104 Hz, 8 g
  writeRegister(0x11, 0x44);  // gyroscope: 104 Hz, 500 deg/s
}

void loop() {
  uint8_t status;
  if (!readRegisters(0x1E, &status, 1) || !(status & 0x01)) return;  // no new sample yet
  unsigned long now_us = micros();
  int16_t counts[6];  // the gyroscope comes first
  if (!readRegisters(0x22, counts, sizeof counts)) return;

  fraction_us += now_us - previous_us;  // right even when micros() wraps
  previous_us = now_us;
  seconds += fraction_us / 1000000;
  fraction_us %= 1000000;

  char time_s[20];
  snprintf(time_s, sizeof time_s, "%lu.%04lu", seconds, fraction_us / 100);
  Serial.print(time_s);
  for (int axis = 0; axis < 3; axis++) {
    Serial.print(',');
    Serial.print(counts[3 + axis] * M_S2_PER_COUNT, 3);
  }
  for (int axis = 0; axis < 3; axis++) {
    Serial.print(',');
    Serial.print(counts[axis] * DEG_S_PER_COUNT, 2);
  }
  Serial.println();
}
