/* The paper's sweep over balls or half-spaces, with LANES problems on the last axis.
 * The compiler is given REAL, MEMBERS, DIM and LANES, and BALLS as 1 or 0. */
#include <tgmath.h>

typedef REAL Lanes[LANES];

/* For balls, p has the centres and q the radii. For half-spaces, p has unit normals and q bounds. */
static void block(Lanes p[restrict][DIM], Lanes q[restrict], const REAL *restrict x,
                  Lanes y[restrict], int steps) {
    for (int d = 0; d < DIM; d++)
        for (int k = 0; k < LANES; k++) y[d][k] = x[d];
    for (int t = 0; t < steps; t++) {
        REAL tau = (REAL)1 / (t + 2);
        Lanes residual[DIM] = {0};
        for (int i = 0; i < MEMBERS; i++) {
            Lanes sum = {0};
            for (int d = 0; d < DIM; d++)
                for (int k = 0; k < LANES; k++) {
                    REAL offset = y[d][k] - p[i][d][k];
                    sum[k] += BALLS ? offset * offset : p[i][d][k] * y[d][k];
                }
            for (int k = 0; k < LANES; k++) {
                REAL excess = BALLS ? 1 - q[i][k] / sqrt(sum[k]) : sum[k] - q[i][k];
                sum[k] = excess > 0 ? excess : 0;
            }
            for (int d = 0; d < DIM; d++)
                for (int k = 0; k < LANES; k++)
                    residual[d][k] += sum[k] * (BALLS ? y[d][k] - p[i][d][k] : p[i][d][k]);
        }
        for (int d = 0; d < DIM; d++)
            for (int k = 0; k < LANES; k++)
                y[d][k] = tau * x[d] + (1 - tau) * (y[d][k] - residual[d][k] * ((REAL)1 / MEMBERS));
    }
}

void sweep(Lanes p[][MEMBERS][DIM], Lanes q[][MEMBERS], const REAL *x, Lanes y[][DIM], int blocks,
           int steps) {
    for (int b = 0; b < blocks; b++) block(p[b], q[b], x, y[b], steps);
}
