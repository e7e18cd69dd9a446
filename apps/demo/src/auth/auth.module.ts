import { Module } from '@nestjs/common';
import { JwtModule } from '@nestjs/jwt';
import { ThrottlerModule } from '@nestjs/throttler';
import { Config } from '../config.js';
import { AccountsService } from './accounts.service.js';
import { AuthController } from './auth.controller.js';

@Module({
  imports: [
    JwtModule.registerAsync({
      inject: [Config],
      useFactory: (config: Config) => ({ secret: config.jwtSecret, signOptions: { expiresIn: '15m' } }),
    }),
    ThrottlerModule.forRoot([{ limit: 5, ttl: 60_000 }]),
  ],
  controllers: [AuthController],
  providers: [AccountsService],
})
export class AuthModule {}
