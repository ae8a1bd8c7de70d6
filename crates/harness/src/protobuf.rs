//! Writing protobuf with no schema.

/// A protobuf message, field by field.
#[derive(Default)]
pub struct Message(Vec<u8>);

impl Message {
    pub fn unsigned(self, field: u64, value: u64) -> Self {
        self.varint(field << 3).varint(value)
    }

    pub(crate) fn signed(self, field: u64, value: i64) -> Self {
        self.unsigned(field, ((value << 1) ^ (value >> 63)) as u64)
    }

    pub fn fixed64(self, field: u64, value: u64) -> Self {
        self.varint(field << 3 | 1).raw(&value.to_le_bytes())
    }

    pub fn bytes(self, field: u64, value: impl AsRef<[u8]>) -> Self {
        let value = value.as_ref();
        self.varint(field << 3 | 2).varint(value.len() as u64).raw(value)
    }

    pub fn nested(self, field: u64, message: Self) -> Self {
        self.bytes(field, message.0)
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Its length and then its bytes, as in a stream of messages.
    pub(crate) fn into_delimited(self) -> Vec<u8> {
        Self::default().varint(self.0.len() as u64).raw(&self.0).0
    }

    fn varint(mut self, mut value: u64) -> Self {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.raw(&[value as u8])
    }

    fn raw(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }
}
