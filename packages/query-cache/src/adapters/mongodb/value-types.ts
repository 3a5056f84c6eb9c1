import type { Core } from '@x/cache-core/internal';

/* eslint-disable @typescript-eslint/no-explicit-any -- each class has methods of its own, which differ by version */
type Codec = [encode: (value: any) => unknown, decode: (Class: any, data: any) => unknown];

const AS_NUMBER: Codec = [Number, (Class, number) => new Class(number)];

const CODECS: Readonly<Record<string, Codec>> = {
  ObjectId: [(id) => id.toHexString(), (ObjectId, hex) => new ObjectId(hex)],
  UUID: [(id) => id.toHexString(), (UUID, hex) => new UUID(hex)],
  Decimal128: [String, (Decimal128, text) => Decimal128.fromString(text)],
  Binary: [
    (binary) => [Buffer.from(binary.buffer.subarray(0, binary.position)), binary.sub_type],
    (Binary, parts) => new Binary(...parts),
  ],
  Long: [
    (long) => [long.getLowBits(), long.getHighBits(), long.unsigned],
    (Long, parts) => Long.fromBits(...parts),
  ],
  Timestamp: [
    (time) => [time.getLowBits(), time.getHighBits()],
    (Timestamp, parts) => Timestamp.fromBits(...parts),
  ],
  Int32: AS_NUMBER,
  Double: AS_NUMBER,
};

/** The copy of the driver that made the client. Mongoose often brings its own, so the name may lead to another. */
function driverOf(client: object): Record<string, any> | undefined {
  const isIt = (driver: any): boolean =>
    typeof driver?.MongoClient === 'function' && client instanceof driver.MongoClient;
  const paths = Object.keys(require.cache ?? {}).filter((path) =>
    /mongodb[\\/](?:lib[\\/])?index\.js$/.test(path),
  );
  const loaded = paths.map((path) => require.cache[path]?.exports).find(isIt);
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer, for bundles and test runners
    return loaded ?? [require('mongodb')].find(isIt);
  } catch {
    return undefined;
  }
}

/** Lets the values in documents be stored as themselves. */
export function registerValueTypes(client: object, types: Core['types']): void {
  const driver = driverOf(client);
  for (const [name, [encode, decode]] of Object.entries(CODECS)) {
    const Class = driver?.[name];
    if (Class)
      types.register(`bson.${name}`, { class: Class, encode, decode: (data) => decode(Class, data) });
  }
}
