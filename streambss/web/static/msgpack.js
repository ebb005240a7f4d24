// MessagePack, without extension types. Binary data is a Uint8Array with a buffer of its own.

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function encode(value) {
  const chunks = [];
  const put = (tag, setter, size, number) => {
    const view = new DataView(new ArrayBuffer(1 + size));
    view.setUint8(0, tag);
    if (size) view[setter](1, number);
    chunks.push(new Uint8Array(view.buffer));
  };
  const putBytes = (tag, bytes) => {
    put(tag, "setUint32", 4, bytes.length);
    chunks.push(bytes);
  };
  const write = (item) => {
    if (item === null || item === undefined) put(0xc0, null, 0);
    else if (typeof item === "boolean") put(item ? 0xc3 : 0xc2, null, 0);
    else if (Number.isSafeInteger(item)) put(0xd3, "setBigInt64", 8, BigInt(item));
    else if (typeof item === "number") put(0xcb, "setFloat64", 8, item);
    else if (typeof item === "string") putBytes(0xdb, encoder.encode(item));
    else if (item instanceof ArrayBuffer) putBytes(0xc6, new Uint8Array(item));
    else if (ArrayBuffer.isView(item)) putBytes(0xc6, new Uint8Array(item.buffer, item.byteOffset, item.byteLength));
    else if (Array.isArray(item)) {
      put(0xdd, "setUint32", 4, item.length);
      for (const element of item) write(element);
    } else {
      const entries = Object.entries(item);
      put(0xdf, "setUint32", 4, entries.length);
      for (const entry of entries) entry.forEach(write);
    }
  };
  write(value);
  const whole = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  chunks.reduce((at, chunk) => (whole.set(chunk, at), at + chunk.length), 0);
  return whole;
}

export function decode(data) {
  const bytes = data instanceof Uint8Array ? data : new Uint8Array(data);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  let at = 0;
  const take = (size) => {
    if (at + size > bytes.length) throw new RangeError("The message is cut short.");
    return (at += size) - size;
  };
  const number = (kind, size) => Number(view[`get${size === 8 && kind !== "Float" ? "Big" : ""}${kind}${8 * size}`](take(size)));
  const binary = (size) => bytes.slice(take(size), at);
  const string = (size) => decoder.decode(binary(size));
  const array = (size) => Array.from({ length: size }, read);
  const map = (size) => Object.fromEntries(Array.from({ length: size }, () => [read(), read()]));

  function read() {
    const tag = number("Uint", 1);
    if (tag < 0x80) return tag;
    if (tag < 0x90) return map(tag - 0x80);
    if (tag < 0xa0) return array(tag - 0x90);
    if (tag < 0xc0) return string(tag - 0xa0);
    if (tag === 0xc0) return null;
    if (tag === 0xc2 || tag === 0xc3) return tag === 0xc3;
    if (tag >= 0xc4 && tag <= 0xc6) return binary(number("Uint", 1 << (tag - 0xc4)));
    if (tag === 0xca || tag === 0xcb) return number("Float", 4 << (tag - 0xca));
    if (tag >= 0xcc && tag <= 0xcf) return number("Uint", 1 << (tag - 0xcc));
    if (tag >= 0xd0 && tag <= 0xd3) return number("Int", 1 << (tag - 0xd0));
    if (tag >= 0xd9 && tag <= 0xdb) return string(number("Uint", 1 << (tag - 0xd9)));
    if (tag === 0xdc || tag === 0xdd) return array(number("Uint", 2 << (tag - 0xdc)));
    if (tag === 0xde || tag === 0xdf) return map(number("Uint", 2 << (tag - 0xde)));
    if (tag >= 0xe0) return tag - 0x100;
    throw new TypeError(`MessagePack type 0x${tag.toString(16)} is not supported.`);
  }
  return read();
}
