/* The sag of a cantilever with a soft root, at three places. Build: cc -O2 -o beam beam.c */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The number after "name": in the request. */
static double parameter(const char *request, const char *name) {
    char key[64];
    snprintf(key, sizeof key, "\"%s\":", name);
    const char *found = strstr(request, key);
    if (!found) {
        fprintf(stderr, "no parameter %s\n", name);
        exit(1);
    }
    return strtod(found + strlen(key), NULL);
}

int main(void) {
    char request[4096];
    if (!fgets(request, sizeof request, stdin)) return 1;
    double stiffness = parameter(request, "stiffness"), damage = parameter(request, "damage");

    enum { STEPS = 3000 };
    double slope = 0, sag = 0, h = 1.0 / STEPS;
    for (int step = 1; step <= STEPS; step++) {
        double x = (step - 0.5) * h, local = stiffness * (1 - damage / (1 + 50 * x * x));
        double curvature = (1 - x) / local;
        sag += h * (slope + h * curvature / 2);
        slope += h * curvature;
        if (step % (STEPS / 3) == 0) printf("%.17g\n", sag);
    }
    return 0;
}
