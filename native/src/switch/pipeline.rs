//! Takes a packet through ingress, replication and egress, and counts it.

use super::links::{Outputs, PORTS};
use super::machine::{self, Frame, Memory, Op};
use super::table::Table;

const PORT: usize = 0;
const LENGTH: usize = 1;
const TIME_US: usize = 2;
const GROUP: usize = 3;
const OUT_PORT: usize = 4;
const INSTANCE: usize = 5;
const CARRIED_IN: std::ops::Range<usize> = 8..12;
const CARRIED_OUT: std::ops::Range<usize> = 12..16;
const DROP: u64 = 511;

/// Laid out as `offload/switch/plane.py` says.
pub type Counts = [u64; 32];
const RECEIVED: usize = 0;
const SENT: usize = 2;
const FAILED: usize = 4;
const GAPS_NS: usize = 5;
const LAST_NS: usize = 6;
const SIZES: usize = 8;
const GAPS: usize = 16;

pub struct Pipeline {
    /// Ingress, egress, save and restore.
    pub routines: [Vec<Op>; 4],
    /// The last one holds the multicast groups.
    pub tables: Vec<Table>,
    pub registers: Vec<Vec<u64>>,
    pub frames: Vec<Box<Frame>>,
    pub counts: Vec<Counts>,
}

impl Pipeline {
    pub fn process(&mut self, port: usize, packet: &[u8], now_ns: u64, outputs: &mut Outputs) {
        let counts = &mut self.counts[port];
        count_arrival(counts, packet.len() as u64, now_ns);
        let mut memory = Memory {
            tables: &self.tables,
            registers: &mut self.registers,
            outputs,
        };
        for frame in &mut self.frames {
            (frame[PORT], frame[TIME_US]) = (port as u64, now_ns / 1000 % (1 << 48));
        }
        let whole = pass(&self.routines, &mut self.frames, packet, &mut memory);
        counts[FAILED] += u64::from(!whole);
    }

    pub fn count_sent(&mut self, port: usize, (packets, bytes): (usize, usize), failed: usize) {
        let counts = &mut self.counts[port];
        counts[SENT] += packets as u64;
        counts[SENT + 1] += bytes as u64;
        counts[FAILED] += failed as u64;
    }
}

fn count_arrival(counts: &mut Counts, size: u64, now_ns: u64) {
    let doublings = |value: u64, from: u32| 64 - (value.saturating_sub(1) >> from).leading_zeros();
    counts[RECEIVED] += 1;
    counts[RECEIVED + 1] += size;
    counts[SIZES + doublings(size, 6).min(7) as usize] += 1;
    if counts[LAST_NS] != 0 {
        let gap = now_ns.saturating_sub(counts[LAST_NS]);
        counts[GAPS_NS] += gap;
        counts[GAPS + doublings(gap, 10).div_ceil(2).min(11) as usize] += 1;
    }
    counts[LAST_NS] = now_ns;
}

/// Each time round takes one of the frames. Returns false if any copy was given up.
fn pass(routines: &[Vec<Op>; 4], frames: &mut [Box<Frame>], packet: &[u8], m: &mut Memory) -> bool {
    let [ingress, egress, save, restore] = routines;
    let Some((v, others)) = frames.split_first_mut() else {
        return false;
    };
    v[LENGTH] = packet.len() as u64;
    if !machine::run(ingress, v, packet, m) {
        return false;
    }
    let (alone, mut whole) = ([v[OUT_PORT]], true);
    let replicas = match (v[GROUP], m.tables.last()) {
        (0, _) if v[OUT_PORT] == DROP => return true,
        (0, _) | (_, None) => &alone,
        (group, Some(groups)) => groups.find(&[group]).unwrap_or_default(),
    };
    for (index, replica) in replicas.iter().enumerate() {
        if replicas.len() > 1 {
            machine::run(if index == 0 { save } else { restore }, v, packet, m);
        }
        (v[OUT_PORT], v[INSTANCE]) = (replica % PORTS as u64, replica >> 16);
        whole &= machine::run(egress, v, packet, m);
        if let Some(again) = m.outputs.take_recirculated() {
            if let Some(next) = others.first_mut() {
                next[CARRIED_IN].copy_from_slice(&v[CARRIED_OUT]);
            }
            whole &= pass(routines, others, &again, m);
        }
    }
    whole
}
