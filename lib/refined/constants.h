// SPDX-License-Identifier: GPL-3.0-or-later
// The refined estimator's tuned constants. Worths and prices are log-likelihoods.
//
// This list is read twice, with two meanings of its macros: table.h makes C++ constants of it, and
// refine.cc hands it to the plain version in Python.

// ---- Sizes at which the stages change

/// With fewer pilots than this share of K, a greedy start often picks a wrong delay.
DAM_CONSTANT(double, few_pilots_share, 0.45)
/// From this many antennas on, beams are narrow enough for the field and for rays first.
DAM_CONSTANT(int, many_antennas, 16)
/// Any two antennas' phases fit some plane wave.
DAM_CONSTANT(int, antennas_for_rays, 3)
/// Fewer antennas seldom outvote a wrong delay or noise level, but are quick to fit again.
DAM_CONSTANT(int, antennas_for_one_start, 4)

// ---- Noise

/// Of an antenna's energy. Below this, taking a cluster out of the whitener would lose every
/// digit.
DAM_CONSTANT(double, noise_floor_share, 1e-7)
/// Maximum-likelihood steps on an unknown noise power; they converge fast.
DAM_CONSTANT(int, noise_passes, 3)
/// A change in the noise power by less than this share is not worth a new whitener.
DAM_CONSTANT(double, noise_settled, 0.02)
/// Noise powers from which to start again, as shares of the mean received power.
DAM_CONSTANTS(start_levels, 1e-1, 1e-2, 1e-3, 1e-4)
/// An atom with less whitened energy than this is one that the pilot does not excite.
DAM_CONSTANT(double, unheard, 1e-12)
/// Noise alone seldom gives any ray or cluster this worth.
DAM_CONSTANT(double, detected_worth, 10)

// ---- Moving a path

/// Taps by which a delay may lie outside the window; further out the window sees too little of it.
DAM_CONSTANT(double, window_overhang, 0.6)
/// The longest step in delay, in taps, over which an atom is still nearly linear.
DAM_CONSTANT(double, delay_step, 0.3)
/// The same for a step of all rays together, which is checked afterwards.
DAM_CONSTANT(double, joint_delay_step, 0.4)
/// Steps from a search's grid to the peak; the grid is at most a quarter tap from it.
DAM_CONSTANT(int, climb_moves, 4)
/// Steps for a cluster that was at its peak a round ago.
DAM_CONSTANT(int, refit_moves, 2)
/// The share of its final worth that a peak between grid points still shows on the grid.
DAM_CONSTANT(double, near_price, 0.7)

// ---- Clusters

/// The log-likelihood that a cluster must earn: about the log of the number of delays.
DAM_CONSTANT(double, cluster_price, 4)
/// It costs this share of the price to stay, so that no cluster goes in and out for ever.
DAM_CONSTANT(double, staying_share, 0.75)
/// A climb ends on a change in log-likelihood under this.
DAM_CONSTANT(double, cluster_settled, 0.1)
/// Peaks tried in one search for each UE, plus half the clusters already there.
DAM_CONSTANT(int, clusters_a_search, 4)
/// A peak that keeps less than this share once stronger ones are in was their sidelobe.
DAM_CONSTANT(double, sidelobe_loss, 0.8)

// ---- Rays

/// A joint step costs the cube of their number.
DAM_CONSTANT(int, most_rays, 96)
/// Added to the log of the number of places, since angle and delay are searched between them too.
DAM_CONSTANT(double, ray_margin, 2)
/// Added for each unknown that a ray has beyond a line's four: half the log of a usual price.
DAM_CONSTANT(double, unknown_price, 1.5)
/// The price of further gains grows as this power of their number, as a gamma law's tail does.
DAM_CONSTANT(double, gains_price_growth, 0.8)
/// Peaks tried in one search, plus half the rays already there.
DAM_CONSTANT(int, rays_a_search, 12)
/// A line array's first sidelobe is 13 dB down, so weaker peaks wait for the next search.
DAM_CONSTANT(double, ray_sidelobe, 0.05)
/// At one delay, only beams within this share of the highest are tried.
DAM_CONSTANT(double, beam_sidelobe, 0.25)
/// A ray's climb ends on a rise of less than this share.
DAM_CONSTANT(double, ray_settled, 0.02)
/// Times the square of an axis's length: the precision of a step in angle, which should be about
/// one beam.
DAM_CONSTANT(double, angle_prior, 0.25)
/// The precision of a step in delay, which should be about half a tap.
DAM_CONSTANT(double, delay_prior, 4)
/// Levenberg-Marquardt's, tried in turn until the misfit falls.
DAM_CONSTANTS(dampings, 1e-4, 0.03, 1.0)
/// Gauss-Newton steps in a row.
DAM_CONSTANT(int, joint_steps, 3)
/// They end on a fall in misfit under this, which is what two rays take from noise.
DAM_CONSTANT(double, joint_settled, 4)

// ---- Rounds and second opinions

/// Of rays against clusters; sparse channels need two to four.
DAM_CONSTANT(int, most_rounds, 12)
/// The rise in evidence that earns another round after one that added rays.
DAM_CONSTANT(double, rise_with_new_rays, 0.5)
/// The same after one that only refitted.
DAM_CONSTANT(double, rise_without, 3)
/// Above this SNR a ray's parameters are fixed finely, and cost more evidence.
DAM_CONSTANT(double, fine_ray, 30)
/// Each places rays down to 13 dB under the last round's strongest.
DAM_CONSTANT(int, rays_first_rounds, 3)
/// Tries at moving bundles; a third has nothing left to move.
DAM_CONSTANT(int, relocations, 2)
/// A bundle moves only to a delay that is this many times likelier.
DAM_CONSTANT(double, relocation_odds, 10)
/// A fit on whole taps that is this far behind in evidence has no weight.
DAM_CONSTANT(double, hopeless_grid, 10)
/// With more rays than this for each cluster, a fit on whole taps cannot win.
DAM_CONSTANT(int, rays_a_cluster, 3)

// ---- Another pulse

/// The change in roll-off with which the clusters are tried as they are.
DAM_CONSTANT(double, rolloff_probe, 0.1)
/// The gain in log-likelihood from that which starts a search.
DAM_CONSTANT(double, rolloff_hint, 3)
/// Taps within which clusters of one direction may be patching a single path's shape.
DAM_CONSTANT(double, patch_reach, 3)
/// The squared cosine above which two clusters, or two rays, share a direction.
DAM_CONSTANT(double, patch_correlation, 0.5)
/// Clusters for this share of the samples also hint at a wrong pulse.
DAM_CONSTANT(double, saturated_share, 0.7)
/// The evidence by which another roll-off must win; some twenty are tried.
DAM_CONSTANT(double, other_pulse_price, 8)
/// The coarse search, which is then halved.
DAM_CONSTANTS(first_rolloffs, 0.0, 0.25, 0.5, 0.75, 1.0)
/// A smaller change moves a tap by less than -60 dB.
DAM_CONSTANT(double, finest_rolloff, 0.002)

// ---- Averaging over delays

/// Rays this many taps apart are one bundle however strong they are.
DAM_CONSTANT(double, bundle_reach, 0.05)
/// A ray's uncertainty in delay, in taps, for each unit of its gain's relative error.
DAM_CONSTANT(double, delay_uncertainty, 1.5)
/// Taps; atoms further apart are no longer alike.
DAM_CONSTANT(double, widest_bundle, 0.3)
/// Steps of a bundle's climb to a candidate delay.
DAM_CONSTANT(int, summit_moves, 5)
/// The longest of them, in taps.
DAM_CONSTANT(double, summit_step, 0.25)
/// The climb ends when a step promises less log-likelihood than this.
DAM_CONSTANT(double, summit_settled, 0.05)
/// The least curvature, which keeps a weak peak's width under a tap.
DAM_CONSTANT(double, flattest_summit, 2)
/// The log of how much likelier another bundle's delay is than any other.
DAM_CONSTANT(double, shared_delay_bonus, 2.5)
/// The energy of a pulse's slope, for a delay on a tap, where the taps fix it least.
DAM_CONSTANT(double, slope_energy, 1.3)
/// A rival delay is climbed if the grid shows this share of the present one's height,
DAM_CONSTANT(double, rival_share, 0.65)
/// less this,
DAM_CONSTANT(double, rival_slack, 2)
/// and more than noise usually does,
DAM_CONSTANT(double, least_rival, 1.5)
/// and at least this share of each neighbour's.
DAM_CONSTANT(double, rival_ridge, 0.8)
/// Climbs that end within this many taps found one peak.
DAM_CONSTANT(double, same_summit, 0.2)
/// A candidate with less probability is left out.
DAM_CONSTANT(double, negligible, 1e-3)
/// The complex values of noise that each of a ray's unknowns takes: a half, and more where rays
/// overlap.
DAM_CONSTANT(double, unknown_freedom, 0.6)
/// What a find must earn besides when no path is certain.
DAM_CONSTANT(double, lone_price, 2.5)
/// What a ray must earn besides when no other has its delay: noise has more such places to offer.
DAM_CONSTANT(double, lone_ray_price, 5)
/// The worth at which a path is half certain.
DAM_CONSTANT(double, certain_worth, 14)
/// The worth that the best cluster in pure noise often reaches.
DAM_CONSTANT(double, usual_cluster, 3)
/// A faint cluster lies this many standard deviations of the noise's energy above it.
DAM_CONSTANT(double, faint_edge, 2.5)
/// The number of faint clusters expected in K searched delays.
DAM_CONSTANT(double, faint_paths, 0.5)
/// No faint cluster is sized for a delay heard less than this share of the usual.
DAM_CONSTANT(double, least_heard, 0.1)

// ---- The field

/// Rays within one tap are neighbours if they are within this many beams on a line, or on a panel
/// within a disc that holds as many beams.
DAM_CONSTANT(double, crowd_beams, 5)
/// A ray is crowded if its neighbours have this share of its power.
DAM_CONSTANT(double, crowd_share, 0.25)
/// The field is fitted from this many crowded rays on,
DAM_CONSTANT(int, crowded_for_field, 5)
/// if the clusters and the weak rays are at least this many.
DAM_CONSTANT(int, weak_for_field, 3)
/// A weak ray's SNR is under this, which is some five times a ray's price.
DAM_CONSTANT(double, weak_ray, 60)
/// From this many crowded rays the field is always fitted, and second opinions cost much and change
/// little.
DAM_CONSTANT(int, crowded_is_dense, 10)
/// Past this, more rays cost more time than they are worth: the field describes them better.
DAM_CONSTANT(int, crowded_is_full, 36)
/// M N^3 past which the field would take over a second.
DAM_CONSTANT(double, largest_field, 5e9)
/// The field's largest share of the estimate,
DAM_CONSTANT(double, field_weight, 0.75)
/// of which it gets half when it has absorbed this many rays.
DAM_CONSTANT(double, half_absorbed, 4)
/// Its share falls by e when its evidence is this far behind the rays', for each ray absorbed,
DAM_CONSTANT(double, field_lag, 8)
/// and it is given up when this far behind.
DAM_CONSTANT(double, hopeless_field, 12)
/// Updates of the map; more would fit it to the noise.
DAM_CONSTANT(int, field_passes, 3)
/// The beams over which one beam's power is spread. On a line its neighbour then gets half as much.
DAM_CONSTANT(double, smoothed_beams, 3)
/// Every beam starts with this share of the mean, so that none is ruled out.
DAM_CONSTANT(double, field_floor, 0.02)
/// The worth with which a ray stays a ray against the field.
DAM_CONSTANT(double, ray_over_field, 12)

// ---- Echoes on a strong beam

/// With fewer antennas, clusters already find such echoes.
DAM_CONSTANT(int, antennas_for_echoes, 8)
/// Each further beam carries less of the power, and so leaks less.
DAM_CONSTANT(int, most_echo_beams, 4)
/// The share of the paths' power from which a beam is searched.
DAM_CONSTANT(double, strong_beam, 0.03)
/// A beam must hold this many times its own noise. A fainter one would take that noise for an echo.
DAM_CONSTANT(double, known_beam, 4)
/// Taps over which expected echo power falls by e, on either side of a path.
DAM_CONSTANT(double, echo_reach, 1.5)
/// The echo power expected at every delay, as a share of that at the path.
DAM_CONSTANT(double, echo_floor, 0.02)
/// Total echo powers that are weighed, in units of one tap's noise.
DAM_CONSTANTS(echo_levels, 4.0, 16.0, 64.0, 256.0)
/// In the same units, an echo too small to list.
DAM_CONSTANT(double, least_echo, 1e-3)

#undef DAM_CONSTANT
#undef DAM_CONSTANTS
