//! Reads Fetch requests and writes the fields of their replies, v4 to v18.

const FLEXIBLE_FROM: i16 = 12;
const TOPIC_IDS_FROM: i16 = 13;
const CUT_SHORT: &str = "it is cut short";

pub type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Copy)]
pub enum Topic<'a> {
    Name(&'a str),
    Id(&'a [u8]),
}

/// Partition, leader epoch, offset and greatest size.
pub type Wanted = (i32, i32, i64, i32);

pub struct Request<'a> {
    /// Greatest wait, least and greatest size, whether committed, session id and epoch.
    pub terms: (i32, i32, i32, bool, i32, i32),
    pub wanted: Vec<(Topic<'a>, Vec<Wanted>)>,
    pub forgotten: Vec<(Topic<'a>, Vec<i32>)>,
}

/// `body` begins after the client id. Each of its two lists may have `limit` elements.
pub fn read(version: i16, body: &[u8], limit: usize) -> Result<Request<'_>> {
    let mut input = Input {
        rest: body,
        version,
        limit,
        elements: 0,
    };
    input.tags()?;
    // The replica id: we have no followers.
    input.take(if version < 15 { 4 } else { 0 })?;
    let sizes = (input.int()?, input.int()?, input.int()?);
    let committed = input.take(1)? == [1];
    let session = match version {
        7.. => (input.int()?, input.int()?),
        _ => (0, -1),
    };
    let wanted = input.topics(|input| {
        let partition = input.int()?;
        let epoch = if version >= 9 { input.int()? } else { -1 };
        let offset = i64::from(input.int()?) << 32 | i64::from(input.int()? as u32);
        // A follower's last epoch and start offset.
        input.take(4 * usize::from(version >= 12) + 8 * usize::from(version >= 5))?;
        let found = (partition, epoch, offset, input.int()?);
        input.tags().map(|()| found)
    })?;
    Ok(Request {
        terms: (sizes.0, sizes.1, sizes.2, committed, session.0, session.1),
        wanted,
        forgotten: match version {
            7.. => input.topics(Input::int)?,
            _ => Vec::new(),
        },
    })
}

struct Input<'a> {
    rest: &'a [u8],
    version: i16,
    limit: usize,
    elements: usize,
}

impl<'a> Input<'a> {
    fn take(&mut self, size: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..size).ok_or_else(|| CUT_SHORT.into())
    }

    fn signed(&mut self, size: usize) -> Result<i64> {
        let bytes = self.take(size)?.iter();
        let bits = bytes.fold(0, |bits, &byte| bits << 8 | i64::from(byte));
        Ok(bits << (64 - 8 * size) >> (64 - 8 * size))
    }

    fn int(&mut self) -> Result<i32> {
        self.signed(4).map(|value| value as i32)
    }

    fn varint(&mut self) -> Result<usize> {
        let mut value = 0;
        for shift in (0..35).step_by(7) {
            let byte = self.take(1)?[0];
            value |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err("a varint is too long".into())
    }

    /// Of something that may not be null. Before the flexible versions it takes `size` bytes.
    fn length(&mut self, size: usize, what: &str) -> Result<usize> {
        let length = match self.version {
            FLEXIBLE_FROM.. => self.varint()?.checked_sub(1),
            _ => usize::try_from(self.signed(size)?).ok(),
        };
        length.ok_or_else(|| format!("{what} is null"))
    }

    fn count(&mut self) -> Result<usize> {
        let count = self.length(4, "an array")?;
        self.elements += count;
        if self.elements > self.limit {
            let limit = self.limit;
            return Err(format!("it has more than the limit of {limit} elements"));
        }
        Ok(count)
    }

    fn tags(&mut self) -> Result<()> {
        if self.version >= FLEXIBLE_FROM {
            let count = self.varint()?;
            if count > 16 {
                return Err("a structure has more than 16 tagged fields".into());
            }
            for _ in 0..count {
                let (_tag, size) = (self.varint()?, self.varint()?);
                self.take(size)?;
            }
        }
        Ok(())
    }

    fn topic(&mut self) -> Result<Topic<'a>> {
        if self.version >= TOPIC_IDS_FROM {
            return self.take(16).map(Topic::Id);
        }
        match self.length(2, "a topic name")? {
            0x8000.. => Err("a string is too long".into()),
            size => str::from_utf8(self.take(size)?)
                .map(Topic::Name)
                .map_err(|error| error.to_string()),
        }
    }

    fn topics<T>(
        &mut self,
        partition: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<(Topic<'a>, Vec<T>)>> {
        self.elements = 0;
        let topics = (0..self.count()?).map(|_| {
            let topic = self.topic()?;
            let partitions = (0..self.count()?).map(|_| partition(self));
            let partitions = partitions.collect::<Result<_>>()?;
            self.tags().map(|()| (topic, partitions))
        });
        topics.collect()
    }
}

/// Partition, error, high watermark, stable offset, start offset and aborted transactions.
pub type Outcome = (i32, i16, i64, i64, i64, Option<Vec<(i64, i64)>>);

/// A reply's bytes around its records. The frame's size is left as zero.
pub struct Reply {
    pub bytes: Vec<u8>,
    version: i16,
}

impl Reply {
    pub fn new(version: i16, correlation_id: i32, session: (i16, i32), topics: usize) -> Self {
        let bytes = Vec::with_capacity(2048);
        let mut new = Self { bytes, version };
        new.bytes.extend([0; 4]);
        new.bytes.extend(correlation_id.to_be_bytes());
        new.tags();
        new.bytes.extend([0; 4]);
        if version >= 7 {
            new.bytes.extend(session.0.to_be_bytes());
            new.bytes.extend(session.1.to_be_bytes());
        }
        new.length(Some(topics), 4);
        new
    }

    pub fn topic(&mut self, topic: Topic, partitions: usize) {
        match topic {
            Topic::Id(id) => self.bytes.extend(id),
            Topic::Name(name) => {
                self.length(Some(name.len()), 2);
                self.bytes.extend(name.as_bytes());
            }
        }
        self.length(Some(partitions), 4);
    }

    /// Up to where its `size` bytes of records belong.
    pub fn partition(&mut self, outcome: &Outcome, size: usize) {
        let (partition, error, high_watermark, stable, start, aborted) = outcome;
        self.bytes.extend(partition.to_be_bytes());
        self.bytes.extend(error.to_be_bytes());
        for offset in &[high_watermark, stable, start][..2 + usize::from(self.version >= 5)] {
            self.bytes.extend(offset.to_be_bytes());
        }
        self.length(aborted.as_ref().map(Vec::len), 4);
        for (producer, first) in aborted.iter().flatten() {
            self.bytes.extend(producer.to_be_bytes());
            self.bytes.extend(first.to_be_bytes());
            self.tags();
        }
        if self.version >= 11 {
            self.bytes.extend([0xff; 4]); // No replica is preferred.
        }
        self.length(Some(size), 4);
    }

    /// Ends a partition, a topic or the reply.
    pub fn tags(&mut self) {
        if self.version >= FLEXIBLE_FROM {
            self.bytes.push(0);
        }
    }

    fn length(&mut self, length: Option<usize>, size: usize) {
        if self.version >= FLEXIBLE_FROM {
            crate::writer::put_varint(&mut self.bytes, length.map_or(0, |n| n as u64 + 1));
        } else {
            let length = length.map_or(-1, |n| n as i32).to_be_bytes();
            self.bytes.extend(&length[4 - size..]);
        }
    }
}
