// The A-scan solve of anynoise_backends/portable/correlate.py, in place on centred unit signals.
// Every array has the scans along its last axis, so access coalesces.

#define EACH_SAMPLE for (long long t = 0; t < length * scans; t += scans)

__device__ inline real inverse_above(real x, real floor) { return x > floor ? 1 / x : 0; }

__device__ inline void nearest(real mean, real half_gap, real a2, real b2, real& p, real& q) {
    const real first = sqrt(a2) * mean, second = sqrt(b2) * half_gap;
    a2 = a2 > 0 ? a2 : 1;
    b2 = b2 > 0 ? b2 : 1;
    real multiplier = fmax(fmax(fabs(first) - a2, fabs(second) - b2), real(0));
    for (int step = 0; step <= NEWTON_STEPS; ++step) {
        p = first / (a2 + multiplier);
        q = second / (b2 + multiplier);
        const real square = p * p + q * q;
        if (!(square > 1)) break;
        multiplier += (sqrt(square) - 1) * square / (p * p / (a2 + multiplier) + q * q / (b2 + multiplier));
    }
}

__device__ void solve(real* x, const real* u, const real* v, real to_u, real to_v, const real* spare,
                      long long length, long long scans) {
    const real floor = ROUNDING * EPS;
    real overlap = 0;
    EACH_SAMPLE overlap += u[t] * v[t];
    const real half = overlap < 0 ? real(-0.5) : real(0.5);
    auto along = [&](long long t) { return u[t] / 2 + half * v[t]; };
    real a2 = 0, skew = 0, offset = 0;
    EACH_SAMPLE {
        const real difference = u[t] / 2 - half * v[t];
        a2 += along(t) * along(t);
        skew += along(t) * difference;
        offset += difference;
    }
    skew /= a2;
    offset /= length;
    auto across = [&](long long t) { return u[t] / 2 - half * v[t] - offset - skew * along(t); };
    real b2 = 0;
    EACH_SAMPLE b2 += across(t) * across(t);
    const real over_b2 = inverse_above(b2, floor * floor);
    real rest2 = 0;
    // Twice, because once leaves rounding in the plane; a spare steps in if nothing is left.
    for (int pass = 0, spared = 0; pass < 2; ++pass) {
        real on_along = 0, on_across = 0;
        EACH_SAMPLE {
            on_along += x[t] * along(t);
            on_across += x[t] * across(t);
        }
        rest2 = 0;
        EACH_SAMPLE {
            x[t] -= on_along / a2 * along(t) + on_across * over_b2 * across(t);
            rest2 += x[t] * x[t];
        }
        if (pass == 0 && !spared && rest2 < DEPENDENT * EPS) {
            EACH_SAMPLE x[t] = spare[t / scans];
            spared = 1;
            pass = -1;
        }
    }
    real p, q;
    nearest(to_u / 2 + half * to_v, to_u / 2 - half * to_v, a2, over_b2 > 0 ? b2 : 0, p, q);
    const real height2 = 1 - p * p - q * q, of_rest = height2 > floor ? sqrt(height2 * inverse_above(rest2, 0)) : 0;
    const real of_along = p / sqrt(a2), of_across = q * sqrt(over_b2);
    real total = 0, square = 0;
    EACH_SAMPLE {
        x[t] = of_rest * x[t] + of_along * along(t) + of_across * across(t);
        total += x[t];
        square += x[t] * x[t];
    }
    const real drift = total / length, scale = 1 / sqrt(square);
    EACH_SAMPLE x[t] = (x[t] - drift) * scale;
}

// Solves anti-diagonals `first` to `last - 1`. Only a line scan may take more than one in a launch: there a
// thread depends on itself alone.
extern "C" __global__ void correlate(const real* rows, const real* columns, const real* spares, long long scans,
                                     long long n, long long m, long long length, long long first, long long last,
                                     real* units) {
    const long long size = length * scans, cells = n < m ? n : m;
    for (long long item = INDEX(x); item < cells * scans; item += STRIDE(x)) {
        const long long scan = item % scans;
        for (long long diagonal = first; diagonal < last; ++diagonal) {
            const long long i = (diagonal < m ? 0 : diagonal - m + 1) + item / scans, j = diagonal - i;
            if (i >= n || j < 0) continue;
            real* x = units + (i * m + j) * size + scan;
            const real *u = j ? x - size : x - m * size, *v = i ? x - m * size : u;
            const real to_v = i ? columns[((i - 1) * m + j) * scans + scan] : rows[(j - 1) * scans + scan];
            const real to_u = j ? rows[(i * (m - 1) + j - 1) * scans + scan] : to_v;
            solve(x, u, v, to_u, to_v, spares + diagonal % 3 * length, length, scans);
        }
    }
}
