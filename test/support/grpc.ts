import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Transport } from '@nestjs/microservices';
import { temporaryFolder } from './child.js';
import { freePort } from './client.js';

/** The options for a server and a client of the service `Echo`, whose one method is `Say`. */
export async function grpcEcho(): Promise<any> {
  const protoPath = join(temporaryFolder(), 'echo.proto');
  writeFileSync(
    protoPath,
    'syntax = "proto3"; package echo; message Text { string text = 1; } service Echo { rpc Say (Text) returns (Text); }',
  );
  return {
    transport: Transport.GRPC,
    options: { package: 'echo', protoPath, url: `127.0.0.1:${await freePort()}` },
  };
}
