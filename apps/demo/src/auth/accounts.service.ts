import { createHash, timingSafeEqual } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Config } from '../config.js';

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
const isSame = (a: string, b: string): boolean => timingSafeEqual(digest(a), digest(b));

/** One user and one partner. A real application would keep password hashes in its database. */
@Injectable()
export class AccountsService {
  constructor(private readonly config: Config) {}

  hasPassword(username: string, password: string): boolean {
    return isSame(password, this.config.password) && username === 'demo';
  }

  hasApiKey(key: string): boolean {
    return isSame(key, this.config.apiKey);
  }
}
