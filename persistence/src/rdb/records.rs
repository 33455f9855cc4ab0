//! Reading a snapshot key by key.

use std::io::Read;

use db::{Entry, History, Stamper, UnixMillis};
use object::Thresholds;

use super::decode::Reader;
use super::format::{self, Dialect, FIRST_WITH_CHECKSUM, opcode};
use super::input::Input;
use super::notice::{Notice, Notices};
use super::{Error, Extras, Fault, modules};

const BUFFER: usize = 256 * 1024;

/// The keys of a snapshot, in the order of the file.
pub(crate) struct Records<'a> {
    input: Input<'a>,
    pub(super) reader: Reader,
    stamper: Stamper,
    key: Vec<u8>,
    /// The version that the header names.
    pub version: u16,
    /// The number of the database that the last key is in.
    pub database: u64,
    /// How many keys that database is said to have, which need not be true.
    pub announced_keys: u64,
    /// Where the last key's record starts.
    pub start: u64,
    /// What has been met so far besides keys.
    pub extras: Extras,
    /// The keys skipped so far because their collection was empty.
    pub empty_keys: u64,
    /// What has been skipped or corrected so far.
    pub notices: Notices,
}

impl<'a> Records<'a> {
    pub fn new(
        source: &'a mut dyn Read,
        thresholds: Thresholds,
        stamper: Stamper,
    ) -> Result<Self, Error> {
        let mut input = Input::new(source, BUFFER);
        let header = input.array().and_then(format::parse_header);
        let (version, dialect) = header.map_err(|fault| Error { offset: 0, fault })?;
        Ok(Self {
            input,
            reader: Reader::new(dialect, thresholds),
            stamper,
            key: Vec::new(),
            version,
            database: 0,
            announced_keys: 0,
            start: 0,
            extras: Extras::default(),
            empty_keys: 0,
            notices: Notices::default(),
        })
    }

    /// The number of bytes read. After the last key, that is the size of the snapshot.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.input.offset()
    }

    /// The next key, or nothing once the snapshot has ended and its checksum is right.
    #[inline]
    pub fn next_key(&mut self) -> Result<Option<Entry>, Error> {
        self.read_key().map_err(|mut fault| {
            if format::is_later(self.version) {
                fault = fault.in_later_version(self.version, self.reader.dialect);
            }
            Error { offset: self.start, fault }
        })
    }

    #[inline]
    fn read_key(&mut self) -> Result<Option<Entry>, Fault> {
        loop {
            self.start = self.offset();
            let mut expires_at = None;
            let mut history = History::default();
            let first = loop {
                match self.input.byte()? {
                    opcode::EXPIRY_MILLIS => expires_at = Some(UnixMillis(self.input.time()?)),
                    opcode::EXPIRY_SECONDS => {
                        let seconds = i32::from_le_bytes(self.input.array()?);
                        expires_at = Some(UnixMillis(i64::from(seconds) * 1000));
                    }
                    opcode::IDLE => history.idle_seconds = Some(self.input.length()?),
                    opcode::FREQUENCY => history.frequency = Some(self.input.byte()?),
                    opcode::KEY_METADATA if self.reader.dialect == Dialect::Redis => {
                        modules::skip_key_metadata(&mut self.input, &mut self.notices)?;
                    }
                    first => break first,
                }
            };
            match first {
                opcode::END => return self.check_sum().map(|()| None),
                opcode::LOWEST.. => self.read_other(first)?,
                tag => {
                    self.input.string_into(&mut self.key)?;
                    let Some(content) = self.reader.value(&mut self.input, tag)? else {
                        self.empty_keys += 1;
                        continue;
                    };
                    while let Some(repair) = self.reader.repairs.pop() {
                        self.notices.add(Notice::Stream(self.key.clone(), repair));
                    }
                    return Ok(Some(
                        self.stamper.any_entry(&self.key, content, expires_at, history),
                    ));
                }
            }
        }
    }

    fn read_other(&mut self, opcode: u8) -> Result<(), Fault> {
        let input = &mut self.input;
        match opcode {
            opcode::SELECT => {
                self.database = input.length()?;
                self.announced_keys = 0;
            }
            opcode::SIZES => {
                self.announced_keys = input.length()?;
                let _with_ttls = input.length()?;
            }
            opcode::SLOT_SIZES => (0..3).try_for_each(|_| input.length().map(drop))?,
            opcode::AUX => self.extras.aux.push((input.string()?.into(), input.string()?.into())),
            opcode::LIBRARY => self.extras.libraries.push(input.string()?.into()),
            opcode::MODULE_AUX => modules::skip_aux(input, &mut self.notices)?,
            opcode::HASH_TEMPLATE if self.reader.dialect == Dialect::Redis => {
                self.reader.templates.read_template(input)?;
            }
            opcode::SLOT_IMPORT => {
                let _job = input.string()?;
                let _ranges = input.counted(|input| input.length().and_then(|_| input.length()))?;
                self.notices.add(Notice::SlotImport);
            }
            _ => return Err(Fault::UnknownType(opcode)),
        }
        Ok(())
    }

    fn check_sum(&mut self) -> Result<(), Fault> {
        if self.version < FIRST_WITH_CHECKSUM {
            return Ok(());
        }
        let computed = self.input.checksum();
        let stored = u64::from_le_bytes(self.input.array()?);
        let has_checksum = stored != 0;
        if has_checksum && stored != computed {
            return Err(Fault::Checksum);
        }
        if format::is_later(self.version) {
            self.notices.add(Notice::LaterVersion { version: self.version, has_checksum });
        }
        Ok(())
    }
}
