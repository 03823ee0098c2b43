//! Runs one routine on one frame.

use super::links::Outputs;
use super::table::Table;

/// Any slot is within it, so that none needs checking.
pub type Frame = [u64; 1 << 16];
/// Times that a parser may go round for one packet.
const MAX_ROUNDS: u32 = 1024;

macro_rules! codes {
    ($($code:ident)*) => {
        #[derive(Clone, Copy)]
        pub enum Code { $($code),* }

        impl Code {
            pub fn named(name: &str) -> Option<Self> {
                [$((stringify!($code), Self::$code)),*]
                    .into_iter()
                    .find_map(|(own, code)| own.eq_ignore_ascii_case(name).then_some(code))
            }
        }
    };
}

codes!(Move Add Sub Mul And Or Xor Shl Shr Eq Lt Slice Select Moves Fill Ands Xors Jump Again End
    IfEq IfNe IfLt IfGe Read Lookup Load Store Crc32 Open Splice Write);

/// `offload/switch/bytecode.py` says what the members mean for each code.
#[derive(Clone, Copy)]
pub struct Op(pub Code, pub [u16; 4], pub u32);

pub struct Memory<'a> {
    pub tables: &'a [Table],
    pub registers: &'a mut [Vec<u64>],
    pub outputs: &'a mut Outputs,
}

/// Returns false if it gave up.
pub fn run(ops: &[Op], v: &mut Frame, packet: &[u8], memory: &mut Memory) -> bool {
    let (mut next, mut rounds) = (0, 0);
    while let Some(&Op(code, slots, number)) = ops.get(next) {
        let ([d, a, b, c], number) = (slots.map(usize::from), number as usize);
        next += 1;
        match code {
            Code::Move => v[d] = v[a],
            Code::Add => v[d] = v[a].wrapping_add(v[b]),
            Code::Sub => v[d] = v[a].wrapping_sub(v[b]),
            Code::Mul => v[d] = v[a].wrapping_mul(v[b]),
            Code::And => v[d] = v[a] & v[b],
            Code::Or => v[d] = v[a] | v[b],
            Code::Xor => v[d] = v[a] ^ v[b],
            Code::Shl => v[d] = v[a].wrapping_shl(v[b] as u32),
            Code::Shr => v[d] = v[a].wrapping_shr(v[b] as u32),
            Code::Eq => v[d] = u64::from(v[a] == v[b]),
            Code::Lt => v[d] = u64::from(v[a] < v[b]),
            Code::Slice => v[d] = v[a].wrapping_shr(v[b] as u32) & v[c],
            Code::Select => v[d] = v[if v[a] != 0 { b } else { c }],
            Code::Moves => v.copy_within(a..a + number, d),
            Code::Fill => (0..number).for_each(|n| v[d + n] = v[a]),
            Code::Ands => (0..number).for_each(|n| v[d + n] = v[a + n] & v[b + n * c]),
            Code::Xors => (0..number).for_each(|n| v[d + n] = v[a + n] ^ v[b + n * c]),
            Code::Jump => next = number,
            Code::Again if rounds == MAX_ROUNDS => return false,
            Code::Again => (next, rounds) = (number, rounds + 1),
            Code::End => break,
            Code::IfEq => jump(v[a] == v[b], &mut next, number),
            Code::IfNe => jump(v[a] != v[b], &mut next, number),
            Code::IfLt => jump(v[a] < v[b], &mut next, number),
            Code::IfGe => jump(v[a] >= v[b], &mut next, number),
            Code::Read => {
                let from = v[a] as usize + number;
                (0..c).for_each(|n| v[d + n] = read(packet, from + 8 * n));
            }
            Code::Lookup => match memory.tables[b].find(&v[a..]) {
                Some(&[only]) => v[d] = only,
                Some(found) => v[d..d + c].copy_from_slice(found),
                None => next = number,
            },
            Code::Load => match cell(&mut memory.registers[number], v[a], c) {
                Some(words) => v[d..d + c].copy_from_slice(words),
                None => v[d..d + c].fill(0),
            },
            Code::Store => {
                if let Some(words) = cell(&mut memory.registers[number], v[a], c) {
                    words.copy_from_slice(&v[b..b + c]);
                }
            }
            Code::Crc32 => v[d] = crc32(&v[a..a + c], number).into(),
            Code::Open if memory.outputs.open(v[a] as usize, packet, v[b] as usize) => {}
            Code::Open => return false,
            Code::Splice => {
                let bytes = packet.get(v[b] as usize..).unwrap_or_default();
                let size = bytes.len().min(v[c] as usize);
                memory.outputs.write(v[a] as usize, &bytes[..size]);
            }
            Code::Write => {
                let bytes = &v[b].to_be_bytes()[..v[c] as usize];
                memory.outputs.write(v[a] as usize + number, bytes);
            }
        }
    }
    true
}

/// As a branch, which is predicted. A conditional move would hold up every operation after it.
#[inline(always)]
fn jump(taken: bool, next: &mut usize, target: usize) {
    if taken {
        *next = std::hint::black_box(target);
    }
}

#[inline(always)]
fn read(packet: &[u8], at: usize) -> u64 {
    let rest = packet.get(at..).unwrap_or_default();
    u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 8];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    }))
}

fn cell(register: &mut [u64], index: u64, words: usize) -> Option<&mut [u64]> {
    register.chunks_exact_mut(words).nth(index as usize)
}

fn crc32(words: &[u64], mut size: usize) -> u32 {
    let (mut hasher, mut bytes) = (crc32fast::Hasher::new(), [[0; 8]; 16]);
    for part in words.chunks(bytes.len()) {
        (bytes.iter_mut().zip(part)).for_each(|(out, word)| *out = word.to_be_bytes());
        let taken = size.min(8 * part.len());
        hasher.update(&bytes.as_flattened()[..taken]);
        size -= taken;
    }
    hasher.finalize()
}
