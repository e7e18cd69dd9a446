import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Logger } from '@nestjs/common';
import { JhalogHttpException, LogEventService } from 'nestjs-jhalog';
import type { CreateOrderDto } from './create-order.dto.js';

declare module 'nestjs-jhalog' {
  interface JhalogFields {
    order_id?: string;
    quantity?: number;
  }
}

export interface Order {
  id: string;
  item: string;
  quantity: number;
}

@Injectable()
export class OrdersService {
  private readonly logger = new Logger(OrdersService.name);
  private readonly orders = new Map<string, Order>();

  constructor(private readonly log: LogEventService) {}

  create({ item, quantity, card }: CreateOrderDto): Order {
    // The client learns only "Payment Required"; the log learns why.
    if (!card) throw new JhalogHttpException(402, { errorDetail: 'no card on file' });

    const order = { id: `ord_${this.orders.size + 1}`, item, quantity };
    this.orders.set(order.id, order);
    this.log.set({ quantity });
    this.log.created(order.id);
    // The log line and the task below inherit this field, and point to the request with `parent_id`.
    this.log.bind({ order_id: order.id });
    this.logger.log('Order accepted');
    this.log.background('send-confirmation', () => this.sendConfirmation());
    return order;
  }

  find(id: string): Order {
    this.log.set({ order_id: id });
    const order = this.orders.get(id);
    if (!order) throw new JhalogHttpException(404, { response: 'No such order' });
    return order;
  }

  /** Stands for a bug: the client gets a bare 500, and the event the stack. */
  invoice(id: string): never {
    throw new RangeError(`No tax rate for ${this.find(id).item}`);
  }

  /** Stands for a carrier that takes too long. The signal ends the wait when the request times out. */
  async tracking(id: string): Promise<{ id: string; status: string }> {
    const order = this.find(id);
    await sleep(10_000, undefined, { signal: this.log.signal });
    return { id: order.id, status: 'in transit' };
  }

  private async sendConfirmation(): Promise<void> {
    await sleep(20);
    this.log.set({ channel: 'email' });
  }
}
