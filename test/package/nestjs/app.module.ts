// A NestJS application as it is before docs/nestjs.md: an entity, a global guard, a provider and a controller.
import { MikroOrmModule } from '@mikro-orm/nestjs'
import { defineEntity, EntityManager, MikroORM, PostgreSqlDriver } from '@mikro-orm/postgresql'
import {
  type CanActivate,
  ConflictException,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Module,
  UnauthorizedException,
} from '@nestjs/common'
import { APP_GUARD } from '@nestjs/core'
import type { FastifyRequest } from 'fastify'
import { softDeletable } from 'fastify-jsonapi-softdelete'

declare module 'fastify' {
  interface FastifyRequest {
    account?: { id: string }
  }
}

export const Article = defineEntity({
  name: 'Article',
  properties: (p) => ({ id: p.integer().primary(), title: p.string() }),
})
softDeletable(Article)

const Notice = defineEntity({
  name: 'Notice',
  properties: (p) => ({ id: p.integer().primary(), text: p.string() }),
})

@Injectable()
export class AuthGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    const request = context.switchToHttp().getRequest<FastifyRequest>()
    const id = request.headers.authorization
    if (!id) throw new UnauthorizedException('Sign in.')
    request.account = { id }
    return id !== 'mallory'
  }
}

@Injectable()
export class Notices {
  constructor(private readonly em: EntityManager) {}

  async add(text: string): Promise<void> {
    this.em.create(Notice, { text })
    await this.em.flush()
    if (text.endsWith('Pinned')) throw new ConflictException('It is pinned.')
  }

  async texts(): Promise<string[]> {
    return (await this.em.findAll(Notice)).map(({ text }) => text)
  }
}

@Controller(process.env.NOTICES_PATH ?? 'notices')
class NoticesController {
  constructor(private readonly notices: Notices) {}

  @Get()
  list(): Promise<string[]> {
    return this.notices.texts()
  }
}

@Module({
  imports: [
    MikroOrmModule.forRoot({
      driver: PostgreSqlDriver,
      entities: [Article, Notice],
      clientUrl: process.env.DATABASE_URL,
    }),
  ],
  controllers: [NoticesController],
  providers: [Notices, AuthGuard, { provide: APP_GUARD, useExisting: AuthGuard }],
})
export class AppModule {
  constructor(private readonly orm: MikroORM) {}

  async onModuleInit(): Promise<void> {
    await this.orm.schema.update()
  }
}
