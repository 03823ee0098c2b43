// Three applications on one switch. Their rules go in one file:
//     cat ../market-data/rules ../telemetry/rules ../ip/rules > rules

#include "../market-data/spec.p4"
#include "../telemetry/spec.p4"
#include "../ip/spec.p4"
